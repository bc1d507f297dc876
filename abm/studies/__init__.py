"""What a study file may say, and how it becomes something that can run."""
