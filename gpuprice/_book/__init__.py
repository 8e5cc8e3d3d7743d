"""The columns of a book, and the checks that turn raw cells into contracts."""
