"""The atomic program itself: Newton's method on atoms, the exchange of atoms, and the certificate."""
