//! Signed policies and snapshots on their way to a host.

mod apply;
mod boot;
mod buckets;
mod on_call;
mod pull;
mod real_parts;
