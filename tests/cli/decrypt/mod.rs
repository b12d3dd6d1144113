//! Tests `decrypt`.

mod armor;
mod damage;
mod file_types;
mod links;
mod mail;
mod range;
mod recursive;
mod replies;
mod salvage;
