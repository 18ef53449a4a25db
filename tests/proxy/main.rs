//! The running proxy, seen from its clients and its origins.

#[path = "../support/mod.rs"]
mod support;

mod admission;
mod bad_messages;
mod budgets;
mod connections;
mod digests;
mod disk_faults;
mod endings;
mod folders;
mod forwarding;
mod hung_bodies;
mod large_objects;
mod logging;
mod overrides;
mod parts;
mod privacy;
mod privacy_model;
mod ranges;
mod registries;
mod restarts;
mod sharing;
mod stalls;
mod tunnels;
mod validation;
mod zero_copy;
