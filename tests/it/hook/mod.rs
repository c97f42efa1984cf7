//! What a hook reads, does, says and records.

mod agent;
mod annotate;
mod audit;
mod audit_queues;
mod decisions;
mod denials;
mod faults;
mod job_files;
mod remedies;
mod scripts;
