"""Images and block devices: reading, writing and finding them."""
