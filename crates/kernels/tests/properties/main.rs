//! Holds each kernel, in each instruction set of this CPU, against a plain reference in f64.

mod attention;
mod half_products;
mod products;
mod recurrent;
mod rows;
mod support;
