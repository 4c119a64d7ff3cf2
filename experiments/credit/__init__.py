"""Credit books with known answers, and the studies of docs/methods/credit.md."""
