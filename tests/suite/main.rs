//! All integration tests, in one binary so that they link once.

#[cfg(feature = "cli")]
mod cases;
#[cfg(feature = "cli")]
mod docs;
#[cfg(feature = "cli")]
mod support;
