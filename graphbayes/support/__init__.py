"""What every layer leans on: threads, memory, progress, compiling and safe writes."""
