//! `verify_steps`: only reviewed steps run, and none of them is in the policy.

mod chosen;
mod comparison;
mod hooks;
mod on_agent;
mod oracles;
mod rule;
mod secrets;
mod strays;
