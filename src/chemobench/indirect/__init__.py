"""What the indirect methods share: Hamiltonian flows, and multiple shooting on their boundary-value problems."""
