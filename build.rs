fn main() {
    // `sqlx::migrate!` embeds this folder, and cannot itself notice a new file.
    println!("cargo:rerun-if-changed=migrations");
}
