"""One module per subcommand, beside the arguments and output that they share."""
