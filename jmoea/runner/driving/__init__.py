"""The loop of `minimize`: how a run starts, goes on, stops and resumes."""
