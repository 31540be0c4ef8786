# Rewrites the `_free` functions of the generated bindings, from the types in their header.
#
#     awk -v header=NEW.h -f frees.awk app.h app.c >NEW.c
#
# Those of wit-bindgen 0.63 skip a field such as a `list<u8>` or an `option<string>` whenever
# another interface has used the same type first, which leaks it on every call.

function function_of(type) {
    return substr(type, 1, length(type) - 2) "_free"
}

# The statement that frees a value, or nothing if its type holds no memory.
function release(type, place) {
    return type in freeable ? function_of(type) "(" place ");" : ""
}

function define(type, body) {
    if (body == "" || type in freeable)
        return
    freeable[type] = 1
    declarations = declarations "void " function_of(type) "(" type " *ptr);\n"
    definitions = definitions "\nvoid " function_of(type) "(" type " *ptr) {\n" body "}\n"
}

function list_body(    each) {
    each = release(types[1], "&ptr->ptr[i]")
    if (each != "")
        each = "  for (size_t i = 0; i < ptr->len; i++) " each "\n"
    return each "  if (ptr->len > 0) free(ptr->ptr);\n  ptr->ptr = NULL;\n  ptr->len = 0;\n"
}

# When a field holds a value: always, unless it is of an option, a result or a variant.
function guard(type, i,    name) {
    if (!in_union[i])
        return is_anonymous && names[1] == "is_some" ? "if (ptr->is_some) " : ""
    if (names[1] == "is_err")
        return names[i] == "err" ? "if (ptr->is_err) " : "if (!ptr->is_err) "
    # A case that is named like a keyword of C ends in an underscore, but its constant does not.
    name = names[i]
    sub(/_$/, "", name)
    return "if (ptr->tag == " toupper(substr(type, 1, length(type) - 1) name) ") "
}

function struct_body(type,    body, i, statement) {
    if (is_list)
        return list_body()
    for (i = 1; i <= count; i++) {
        statement = release(types[i], "&ptr->" (in_union[i] ? "val." : "") names[i])
        if (statement != "")
            body = body "  " guard(type, i) statement "\n"
    }
    return body
}

function read_type(    line, words, last) {
    line = $0
    gsub(/[*;]/, " ", line)
    last = split(line, words)
    if (/^typedef struct.*[{]$/) {
        is_anonymous = last == 3
        in_struct = 1
        count = is_list = is_in_union = 0
    } else if (/^typedef [A-Za-z0-9_]+ [A-Za-z0-9_]+;$/) {
        define(words[3], words[2] in freeable ? "  " release(words[2], "ptr") "\n" : "")
    } else if (in_struct && /^[}]/) {
        in_struct = 0
        define(words[2], struct_body(words[2]))
    } else if (in_struct && words[1] == "union") {
        is_in_union = 1
    } else if (in_struct && last == 2 && words[1] !~ /^([}]|\/\/)/) {
        types[++count] = words[1]
        names[count] = words[2]
        in_union[count] = is_in_union
        if (/[*] *ptr;/)
            is_list = 1
    }
}

BEGIN { freeable["app_string_t"] = 1 }

FNR == NR {
    read_type()
    print >header
    next
}

/^void [A-Za-z0-9_]+_free[(][A-Za-z0-9_]+ [*]ptr[)] [{]$/ {
    is_replaced = substr($2, index($2, "(") + 1) in freeable
}
!is_replaced { print }
/^[}]$/ { is_replaced = 0 }

END {
    printf "\n// Every type that holds memory has a `_free` function.\n%s", declarations >header
    printf "%s", definitions
}
