// What may be written into an HTTP/1 head. Anything else could end a line early, and so begin another request.
export const validTarget = /^[\x21-\x7e\x80-\xff]+$/;
/** Of a method or a header. */
export const validName = /^[\w!#$%&'*+.^`|~-]+$/;
export const validValue = /^[\t\x20-\x7e\x80-\xff]*$/;
