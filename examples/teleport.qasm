// Teleports the magic state T|+> from q[0] to q[2], where X and Y then have the expectation 0.7071.
OPENQASM 2.0;
include "qelib1.inc";

gate bell a, b { h a; cx a, b; }

qreg q[3];
creg phase[1];
creg flip[1];

h q[0];
t q[0];
bell q[1], q[2];
barrier q;

cx q[0], q[1];
h q[0];
measure q[0] -> phase[0];
measure q[1] -> flip[0];
if (flip == 1) x q[2];
if (phase == 1) z q[2];
