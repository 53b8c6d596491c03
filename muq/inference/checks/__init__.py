"""Whether the models suit the data. Each check says what it found in words, and changes nothing."""
