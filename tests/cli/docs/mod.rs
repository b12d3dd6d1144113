//! Tests that the help texts, the manual, the completions and the recipes match the program.

mod completions;
mod help;
mod manual;
mod recipes;
mod support;
