//! The `privmul` command, used as its users use it: from a shell.

mod audit;
mod checking;
mod clinic;
mod compatibility;
mod conventions;
mod decoding;
mod documents;
mod files;
mod hostile;
mod layouts;
mod library;
mod messages;
mod numbers;
mod planning;
mod privacy;
mod remedies;
mod running;
mod sandbox;
mod serving;
mod slots;
mod ssh;
mod storage;
mod tables;
mod trust;
mod updating;
mod vectors;
