"""What an application is given of a solve, and how it says what is proved."""
