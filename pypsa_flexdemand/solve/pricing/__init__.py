"""With the whole-number decisions fixed: the exact dispatch, its ties and its prices."""
