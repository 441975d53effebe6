//! Macros that compile only while items have the shapes that they list.

pub fn any<T>() -> T {
    unreachable!("the calls are only compiled")
}

macro_rules! items {
    () => {};
    ($($item:ident)::+: unsafe fn($($argument:ty),*) $(-> $result:ty)?; $($rest:tt)*) => {
        let _: unsafe fn($($argument),*) $(-> $result)? = $($item)::+;
        items!($($rest)*);
    };
    ($($item:ident)::+: fn($($argument:ty),*) $(-> $result:ty)?; $($rest:tt)*) => {
        let _call = || $(-> $result)? { $($item)::+($(any::<$argument>()),*) };
        items!($($rest)*);
    };
    ($($constant:ident)::+: $kind:ty; $($rest:tt)*) => {
        let _: &$kind = &$($constant)::+;
        items!($($rest)*);
    };
}

macro_rules! traits {
    ($($name:path: $($bound:path),+;)*) => {$({
        fn implements<T: $($bound +)+>() {}
        implements::<$name>();
    })*};
}

/// `[..]` marks a struct that has private fields too.
macro_rules! structs {
    ($($name:path { $($field:tt: $kind:ty),* } [$($rest:tt)?];)*) => {$({
        use $name as Listed;
        let _ = |value: Listed| {
            let Listed { $($field: _,)* $($rest)? } = value;
            $(let _: &$kind = &value.$field;)*
        };
    })*};
}

/// The match is exhaustive, so a new variant fails too.
macro_rules! enums {
    ($($name:path { $($variant:ident $({ $($field:tt: $kind:ty),* })?),* })*) => {$({
        use $name as Listed;
        let _ = |value: Listed| {
            match value { $(Listed::$variant { $($($field: _),*)? } => {})* }
            $($($(if let Listed::$variant { $field: field, .. } = &value {
                let _: &$kind = field;
            })*)?)*
        };
    })*};
}
