//! Grammars, and the tool-call formats that llama.cpp knows.
