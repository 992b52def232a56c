//! `forerun predict`: learning which files follow which, and fetching them in time.

mod attention;
mod catalog;
mod engine;
mod knowledge;
mod machine;
mod pending;
mod processes;
mod run;
mod state;
#[cfg(test)]
mod tests;
mod uses;

pub use run::{PredictOptions, predict};
