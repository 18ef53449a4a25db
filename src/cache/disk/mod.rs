//! The disk tier: its index, its writer and its upkeep. The files' format is `store`'s business.

mod folders;
pub mod handle;
mod index;
pub mod io;
pub mod listing;
mod removals;
pub mod reservation;
mod upkeep;
mod writer;
