"""``python -m onlinepi_gym`` is the `onlinepi` command."""

from .cli import main

main()
