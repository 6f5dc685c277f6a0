"""Methods: Models A to C, the two engines that fit them, and the intervals."""
