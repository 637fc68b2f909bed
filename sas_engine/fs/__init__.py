"""The filesystem on a card, by inode number and bytes, with no FUSE."""
