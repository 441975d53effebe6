mod plain;
mod sentences;
