"""The rhythm of a recording: its class, its episodes and its variability."""
