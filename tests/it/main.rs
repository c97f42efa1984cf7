//! The product as its users meet it. One test binary, because each one is linked on its own.
#![cfg(test)]

mod agent;
mod annotate;
mod audit;
mod decisions;
mod denials;
mod docs;
mod doctor;
mod hook;
mod install;
mod job_files;
mod policy_errors;
mod properties;
mod random;
mod support;
