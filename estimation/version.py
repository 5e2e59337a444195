"""The release number. It lives in the lowest package because every stored result records it."""

VERSION = "0.3.0"
