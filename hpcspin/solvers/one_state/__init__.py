"""What the solvers share that hold one whole state: from its plain means to every operator."""
