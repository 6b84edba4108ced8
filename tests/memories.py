"""Surface code memories with one non-Pauli channel on every qubit at every TICK."""

import stim


def memory(distance, channel, basis, p=1e-3, rounds=None):
    noise = dict.fromkeys(
        [
            "after_clifford_depolarization",
            "after_reset_flip_probability",
            "before_measure_flip_probability",
            "before_round_data_depolarization",
        ],
        p,
    )
    code = stim.Circuit.generated(
        f"surface_code:rotated_memory_{basis}", distance=distance, rounds=rounds or distance, **noise
    )
    layer = stim.CircuitInstruction("I_ERROR", sorted(code.get_final_qubit_coordinates()), tag=channel)

    def with_layers(block):
        out = stim.Circuit()
        for op in block:
            if isinstance(op, stim.CircuitRepeatBlock):
                op = stim.CircuitRepeatBlock(op.repeat_count, with_layers(op.body_copy()))
            elif op.name == "TICK":
                out.append(layer)
            out.append(op)
        return out

    return with_layers(code)


def damping(distance, gamma=1e-3, **options):
    return memory(distance, f"AMPLITUDE_DAMPING(gamma={gamma})", "z", **options)


def rotation(distance, radians=0.01, **options):
    return memory(distance, f"R_Z(radians={radians})", "x", **options)
