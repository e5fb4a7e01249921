"""What a change on some roads did to them."""
