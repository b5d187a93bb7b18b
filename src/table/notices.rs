//! What a reader tells the user about a file.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use indexmap::IndexSet;

#[derive(Clone, Debug, Default)]
pub struct Notices(Arc<Mutex<Told>>);

#[derive(Clone, Debug, Default)]
struct Told {
    notes: IndexSet<String>,
    doubts: IndexSet<String>,
}

impl Notices {
    fn told(&self) -> MutexGuard<'_, Told> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// One that starts with the same, and goes its own way.
    pub fn copy(&self) -> Self {
        Self(Arc::new(Mutex::new(self.told().clone())))
    }

    /// Something that had to be assumed.
    pub fn add(&self, note: String) {
        self.told().notes.insert(note);
    }

    /// A sign that the file is not what it is taken for. A strict run fails on it.
    pub fn doubt(&self, doubt: String) {
        self.told().doubts.insert(doubt);
    }

    pub fn first_doubt(&self) -> Option<String> {
        self.told().doubts.first().cloned()
    }

    pub fn doubts(&self) -> Vec<String> {
        self.told().doubts.iter().cloned().collect()
    }

    pub fn take_doubts(&self) -> Vec<String> {
        self.told().doubts.drain(..).collect()
    }

    /// The doubts, then the notes.
    pub fn all(&self) -> Vec<String> {
        let told = self.told();
        told.doubts.iter().chain(&told.notes).cloned().collect()
    }

    /// The same, which are then forgotten.
    pub fn take(&self) -> Vec<String> {
        let doubts = self.take_doubts();
        doubts.into_iter().chain(self.told().notes.drain(..)).collect()
    }
}
