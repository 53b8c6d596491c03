"""What an experiment's file may say, checked and turned into typed scenarios."""
