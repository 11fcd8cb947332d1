"""``python -m mmwfilter``."""

from mmwfilter.cli import main

if __name__ == "__main__":
    main()
