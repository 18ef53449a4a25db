//! The disk tier: its index, its writer and its upkeep. The files' format is `store`'s business.

pub mod handle;
mod index;
pub mod io;
mod listing;
pub mod reservation;
mod upkeep;
mod writer;
