"""What ships: the models of one site and of a fleet, which take tables and files."""
