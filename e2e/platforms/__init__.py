"""What must hold on each of the lab's profiles, with a policy at its defaults."""
