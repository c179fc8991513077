//! One file for each subcommand: its flags, its help, and a few calls to the library.

pub mod audit;
pub mod decode;
pub mod explain;
pub mod generate;
pub mod index;
pub mod inspect;
pub mod merge;
pub mod pack;
pub mod plan;
pub mod precompute;
pub mod query;
pub mod repair;
pub mod restore;
pub mod run;
pub mod search;
pub mod serve;
pub mod store;
pub mod update;
