"""The subcommands of `lpssim`. Each module has `run(args)`, and loads only when it is called."""
