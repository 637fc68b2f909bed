<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE TS>
<TS version="2.1" language="ja" sourcelanguage="en">
  <context>
    <name>SAS</name>
    <message>
      <source>, </source>
      <translation>、</translation>
    </message>
    <message>
      <source>About to lock</source>
      <translation>まもなくロックします</translation>
    </message>
    <message>
      <source>An administrator's change locked the card.</source>
      <translation>管理者の設定変更により、カードをロックしました。</translation>
    </message>
    <message>
      <source>Another user has this card open</source>
      <translation>別のユーザーが使用中です</translation>
    </message>
    <message>
      <source>Ask an administrator to enroll you on this device.</source>
      <translation>この端末への登録を管理者に依頼してください。</translation>
    </message>
    <message>
      <source>Cancel</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Cancelled</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Card in use</source>
      <translation>カードを使用中</translation>
    </message>
    <message>
      <source>Checking</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Checking the card…</source>
      <translation>カードを確認しています…</translation>
    </message>
    <message>
      <source>Close whatever is working on the card, then eject again.</source>
      <translation>カードを使っているアプリを閉じてから、取り出してください。</translation>
    </message>
    <message>
      <source>Company card</source>
      <translation>会社のカード</translation>
    </message>
    <message>
      <source>Computing checksums</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Copying</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Dismiss</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Eject</source>
      <translation>取り出す</translation>
    </message>
    <message>
      <source>Eject and lose unsaved work</source>
      <translation>未保存の作業を捨てて取り出す</translation>
    </message>
    <message>
      <source>Ejecting…</source>
      <translation>取り出しています…</translation>
    </message>
    <message>
      <source>Everything is saved, and the card is locked.</source>
      <translation>すべて保存し、カードをロックしました。</translation>
    </message>
    <message>
      <source>Files</source>
      <translation>ファイル</translation>
    </message>
    <message>
      <source>Filling with random data</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Finishing</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Go back</source>
      <translation>戻る</translation>
    </message>
    <message>
      <source>Hand it to an administrator.</source>
      <translation>管理者に渡してください。</translation>
    </message>
    <message>
      <source>If this lasts, tell an administrator.</source>
      <translation>この状態が続く場合は、管理者に連絡してください。</translation>
    </message>
    <message>
      <source>Insert a card</source>
      <translation>カードを入れてください</translation>
    </message>
    <message>
      <source>It can't be written to</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>It is in use</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>It locks in {seconds} s. Save your work.</source>
      <translation>あと {seconds} 秒です。作業を保存してください。</translation>
    </message>
    <message>
      <source>It stays locked until you open it.</source>
      <translation>開くまではロックされたままです。</translation>
    </message>
    <message>
      <source>It wasn't ejected last time. Check your last changes.</source>
      <translation>前回は取り出されていません。直前の変更を確認してください。</translation>
    </message>
    <message>
      <source>Keep it open</source>
      <translation>使い続ける</translation>
    </message>
    <message>
      <source>Leave the card in.</source>
      <translation>カードを抜かないでください。</translation>
    </message>
    <message>
      <source>None of this card's apps is on this device. Tell an administrator.</source>
      <translation>使えるアプリがこの端末にありません。管理者に連絡してください。</translation>
    </message>
    <message>
      <source>Not a company card</source>
      <translation>会社のカードではありません</translation>
    </message>
    <message>
      <source>Not found</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Not permitted</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Not set up for you</source>
      <translation>このユーザーは未登録です</translation>
    </message>
    <message>
      <source>Nothing on it was changed. Take it out, and insert your own card.</source>
      <translation>内容は変更していません。ご自分のカードに差し替えてください。</translation>
    </message>
    <message>
      <source>OK</source>
      <translation>OK</translation>
    </message>
    <message>
      <source>Open card</source>
      <translation>カードを開く</translation>
    </message>
    <message>
      <source>Open it again</source>
      <translation>もう一度開く</translation>
    </message>
    <message>
      <source>Opening…</source>
      <translation>開いています…</translation>
    </message>
    <message>
      <source>Progress</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Put the card back in, then check your last changes. Next time, eject it first.</source>
      <translation>カードを差し直して、直前の変更を確認してください。次回は「取り出す」を押してから抜いてください。</translation>
    </message>
    <message>
      <source>Put your company card in the reader.</source>
      <translation>会社のカードをリーダーに差し込んでください。</translation>
    </message>
    <message>
      <source>Quit</source>
      <translation>終了</translation>
    </message>
    <message>
      <source>Read-only</source>
      <translation>読み取り専用</translation>
    </message>
    <message>
      <source>Removed too early</source>
      <translation>使用中にカードが抜かれました</translation>
    </message>
    <message>
      <source>Repairing</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Safe to remove</source>
      <translation>カードを安全に抜けます</translation>
    </message>
    <message>
      <source>Save your work and close {apps}, then eject again.</source>
      <translation>作業を保存して {apps} を閉じてから、取り出してください。</translation>
    </message>
    <message>
      <source>Saving to the card…</source>
      <translation>カードに保存しています…</translation>
    </message>
    <message>
      <source>Something else is using it. Wait a moment.</source>
      <translation>ほかの処理が使用中です。しばらくお待ちください。</translation>
    </message>
    <message>
      <source>Something that SAS needs isn't available</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Stored data is damaged</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Take the card out, and put it in again.</source>
      <translation>カードを抜いて、もう一度差し込んでください。</translation>
    </message>
    <message>
      <source>That can't be used as it is</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>That didn't work</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>That name is taken</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>The card can't be opened</source>
      <translation>カードを開けません</translation>
    </message>
    <message>
      <source>The card failed or was removed</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>The card is still in use</source>
      <translation>カードはまだ使用中です</translation>
    </message>
    <message>
      <source>The card locked itself because it wasn't being used.</source>
      <translation>しばらく使われなかったため、カードをロックしました。</translation>
    </message>
    <message>
      <source>The card was locked at logout.</source>
      <translation>ログアウト時にカードをロックしました。</translation>
    </message>
    <message>
      <source>The card was locked when the device went to sleep.</source>
      <translation>端末がスリープしたため、カードをロックしました。</translation>
    </message>
    <message>
      <source>The key, passphrase, PIN or code doesn't fit</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>There isn't enough space</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>This card was reported lost</source>
      <translation>紛失届が出ているカードです</translation>
    </message>
    <message>
      <source>This device can't reach its key. If it has a token, plug that in.</source>
      <translation>この端末の鍵を読み取れません。トークンがあれば接続してください。</translation>
    </message>
    <message>
      <source>This is an older copy</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Try again</source>
      <translation>再試行</translation>
    </message>
    <message>
      <source>Verifying</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>Waiting for the card service</source>
      <translation>サービスの応答を待っています</translation>
    </message>
    <message>
      <source>Your files are in this folder</source>
      <translation>ファイルはこのフォルダーにあります</translation>
    </message>
    <message>
      <source>{hours} h {minutes} min left</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>{minutes} min left</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>{seconds} s left</source>
      <translation type="unfinished"></translation>
    </message>
    <message>
      <source>{size} free</source>
      <translation>空き {size}</translation>
    </message>
    <message>
      <source>…and {count} more</source>
      <translation type="unfinished"></translation>
    </message>
  </context>
</TS>
