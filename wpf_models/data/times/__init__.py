"""From cells to times on a regular grid."""
