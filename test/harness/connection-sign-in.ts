/** NTLM's second message, with no target information: enough for curl to answer. */
const challenge = Buffer.concat([
  Buffer.from("NTLMSSP\0\x02\0\0\0", "latin1"),
  Buffer.alloc(8),
  Buffer.from([1, 2, 0, 0]),
  Buffer.from("12345678"),
]).toString("base64");

/**
 * A service that signs in the connection, as IIS does, and answers with its user or `nobody`. The token
 * `hello` asks for a challenge, `answer-NAME` counts only on a connection that was challenged, and any
 * other is a name. NTLM's real first and third messages stand for `hello` and `answer-curl`.
 * `/earlier` answers with the user that the connection had before the request.
 */
export function connectionSignIn() {
  const signedIn = new Map();
  const challenged = new WeakSet();
  function handler({ socket, headersDistinct, url }, response) {
    const earlier = signedIn.get(socket);
    const given = /(?:ntlm|negotiate|kerberos)\s+(\S+)/i.exec(
      headersDistinct.authorization?.join() ?? "",
    )?.[1];
    const token = given?.replace(/^TlRMTVNTUAAB.*/, "hello").replace(/^TlRMTVNTUAAD.*/, "answer-curl");
    if (token === "hello") challenged.add(socket);
    else if (token && (challenged.has(socket) || !token.startsWith("answer-"))) {
      signedIn.set(socket, token.replace("answer-", ""));
      socket.once("close", () => signedIn.delete(socket));
    }
    const user = url === "/earlier" ? earlier : signedIn.get(socket);
    response.statusCode = user ? 200 : 401;
    if (!user) response.setHeader("www-authenticate", token === "hello" ? `NTLM ${challenge}` : "NTLM");
    response.end(user ?? "nobody");
  }
  return { handler, signedIn };
}
