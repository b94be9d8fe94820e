import java.net.HttpURLConnection;
import java.net.URL;

/** Get URL COUNT: requests the URL, each time on a new connection, and prints each outcome. */
public class Get {
  public static void main(String[] args) throws Exception {
    System.setProperty("http.keepAlive", "false");
    for (int run = 0; run < Integer.parseInt(args[1]); run++) {
      int status = ((HttpURLConnection) new URL(args[0]).openConnection()).getResponseCode();
      System.out.println(status == 200 ? "ok" : status);
    }
  }
}
