"""Following a grid frame by frame, in three phases and through switching, from PMU data alone."""
