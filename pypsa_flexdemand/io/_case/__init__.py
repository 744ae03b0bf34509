"""The case format: a network and its market as tables. `io.case` is the way in."""
