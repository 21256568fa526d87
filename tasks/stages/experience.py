from tasks.experience import experience_of as experience_of
