"""What the methods share that are given nothing but the model: they find Q and the state too."""
