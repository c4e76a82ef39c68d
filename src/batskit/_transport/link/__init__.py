"""The figures of links, and losses that are played or recorded on them."""
