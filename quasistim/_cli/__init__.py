"""The command line: a file per subcommand, with no logic of its own."""
