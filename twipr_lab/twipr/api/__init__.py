"""What `import twipr` gives: keywords go in, and runs and results come out."""
