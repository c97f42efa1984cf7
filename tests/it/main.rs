//! The product as its users meet it. One test binary, because each one is linked on its own.
#![cfg(test)]

mod analysis;
mod commit;
mod docs;
mod fleet;
mod hook;
mod host;
mod network;
mod policy;
mod steps;
mod support;
